import errno
import fcntl
import os
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest
import tasks
from processes import python

from cogtables.errors import BuildError
from cogtables.noise import Mixture, Student, as_noise
from cogtables.tasks import checkpoints
from cogtables.tasks.checkpoints import checkpoints_of, task_key

KEYS = [task_key(tasks.square, (n,)) for n in range(8)]


@contextmanager
def interrupted(output):
    with suppress(KeyboardInterrupt), checkpoints_of(output) as store:
        yield store
        raise KeyboardInterrupt


def test_keys_tell_apart_whatever_could_change_a_result(monkeypatch):
    long = np.zeros(10_000)
    changed = long.copy()
    changed[5_000] = 1e-300
    values = [1, 1.0, True, "1", None, 0.0, -0.0, 1 + 2**-52, (1, 2), ((1,), 2), {"a": 1}]
    values += [long, changed, long.reshape(100, 100), long.view(int), Student(6).cdf]
    values += [Student(7).cdf, as_noise(Student(6)), as_noise(Student(6 + 1e-12))]
    keys = [task_key(tasks.square, (value,)) for value in values]
    keys.append(task_key(tasks.diverge, (1,)))
    monkeypatch.setattr(checkpoints, "__version__", "99")
    keys.append(task_key(tasks.square, (1,)))
    assert len(set(keys)) == len(keys)


def test_keys_ignore_memory_layout_and_caches():
    array, law = np.arange(6.0).reshape(2, 3), Mixture([0.5, 0.5], [1, 2])
    key = task_key(tasks.square, (array, law))
    assert law.peaks
    assert task_key(tasks.square, (np.asfortranarray(array), law)) == key


def test_keys_are_the_same_in_another_process():
    code = "import tasks, cogtables.tasks.checkpoints as c; print(c.task_key(tasks.square, (0,)))"
    with python("-c", code, stdout=subprocess.PIPE) as process:
        assert process.stdout.read().strip() == KEYS[0]


@pytest.mark.parametrize("value", [object(), lambda: 0, {1, 2}, np.array([None])])
def test_what_has_no_stable_key_is_refused(value):
    with pytest.raises(TypeError, match="plain data"):
        task_key(tasks.square, (value,))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, other: data[:-1],
        lambda data, other: b"",
        lambda data, other: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data, other: other,
    ],
    ids=["cut short", "empty", "flipped bit", "another task's"],
)
def test_a_damaged_piece_is_missing(tmp_path, damage):
    with interrupted(tmp_path / "t.h5") as store:
        store.save(KEYS[0], np.arange(5.0))
        store.save(KEYS[1], np.ones((2, 3), np.float32))
    first, second = (next(store.folder.glob(f"{key}*")) for key in KEYS[:2])
    first.write_bytes(damage(first.read_bytes(), second.read_bytes()))
    with checkpoints_of(tmp_path / "t.h5") as store:
        assert store.load(KEYS[0]) is None
        np.testing.assert_array_equal(store.load(KEYS[1]), np.ones((2, 3), "f4"), strict=True)
        assert store.reused == 1
    assert not os.listdir(tmp_path)


def test_pieces_belong_to_one_output(tmp_path):
    with interrupted(tmp_path / "t.h5") as store:
        store.save(KEYS[0], np.zeros(1))
    with checkpoints_of(tmp_path / "t.hdf5") as store:
        assert store.load(KEYS[0]) is None
    assert os.listdir(tmp_path) == ["t.h5.checkpoints"]


def test_success_leaves_other_peoples_files(tmp_path):
    with checkpoints_of(tmp_path / "t.h5") as store:
        store.save(KEYS[0], np.zeros(1))
        (store.folder / "notes.piece").touch()
    assert os.listdir(store.folder) == ["notes.piece"]


def test_pieces_of_abandoned_recipes_go_and_those_in_use_stay(tmp_path):
    for key in KEYS:
        with interrupted(tmp_path / "t.h5") as store:
            store.load(KEYS[0])
            store.save(key, np.zeros(1))
    assert {name[:64] for name in os.listdir(store.folder)} == {KEYS[0], *KEYS[-3:]}


def test_builds_interrupted_while_they_resume_lose_nothing(tmp_path):
    with interrupted(tmp_path / "t.h5") as store:
        for key in KEYS:
            store.save(key, np.zeros(1))
    for reached in range(len(KEYS), 0, -1):
        with interrupted(tmp_path / "t.h5") as store:
            assert all(store.load(key) is not None for key in KEYS[:reached])
    assert len(os.listdir(store.folder)) == len(KEYS)


def test_a_second_build_refuses_even_through_a_link(tmp_path):
    (tmp_path / "link.h5").symlink_to("t.h5")
    with checkpoints_of(tmp_path / "t.h5"):
        for name in ("t.h5", "link.h5"):
            with pytest.raises(BuildError, match=r"another build is writing .*t\.h5"):
                checkpoints_of(tmp_path / name).__enter__()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EINVAL])
def test_a_file_system_without_locks_is_used_and_named(tmp_path, monkeypatch, capsys, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    (tmp_path / "t.h5.checkpoints").mkdir()
    (tmp_path / "t.h5.checkpoints/cogtables.lock").write_text("left by a killed build")
    with checkpoints_of(tmp_path / "t.h5") as store:
        store.save(KEYS[0], np.ones(1))
        assert store.load(KEYS[0]) == 1
    assert f"could not lock {tmp_path}/t.h5 ({os.strerror(code)})" in capsys.readouterr().err
    assert not os.listdir(tmp_path)


def test_a_build_that_starts_as_another_ends_holds_the_lock(tmp_path, monkeypatch):
    ending, flock = ExitStack(), fcntl.flock
    ending.enter_context(checkpoints_of(tmp_path / "t.h5"))
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: (ending.close(), flock(*arguments)))
    with checkpoints_of(tmp_path / "t.h5"), pytest.raises(BuildError, match="another build"):
        checkpoints_of(tmp_path / "t.h5").__enter__()
