"""Where hits lie: in which track and plane, behind what material, and at what slope.

It offers the telescope what that decides, and the layers the rows that match their planes.
"""
