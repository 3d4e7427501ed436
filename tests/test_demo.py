"""The demo runs, and what it prints is what the manual claims."""

import importlib.util

from common import ROOT


def test_the_demo_ranks_the_fits(gaussian, tmp_path, capsys):
    spec = importlib.util.spec_from_file_location("demo", ROOT / "scripts/demo.py")
    spec.loader.exec_module(demo := importlib.util.module_from_spec(spec))
    demo.HITS, demo.CHECKED, demo.TRACKS = 1000, 100, 3000
    demo.look_up_hits(gaussian)
    demo.draw_densities(gaussian, tmp_path / "densities.png")
    demo.fit_tracks(gaussian, tmp_path / "slopes.png")

    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line]
    for detector in "floating", "normal":
        cog, eta, weighted, likelihood = (float(row[-1]) for row in lines if row[0] == detector)
        assert likelihood < weighted < min(cog, eta)
    assert len(list(tmp_path.glob("*.png"))) == 2
