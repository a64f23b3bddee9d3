"""Laboratory scanners' folders, with a file for each maker.

A header gives the distances and the angles. Makers and readers disagree on signs, so the direction
of rotation and the place of the axis are left to the data.
"""
