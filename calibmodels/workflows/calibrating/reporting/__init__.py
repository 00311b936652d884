"""What a study's report is told.

``recording`` notes where and when the pairs were fished and what was left out, while ``cm.calibrate`` still has the
user's tables. ``entries`` turns a study's results into plain figures. The page itself is made in ``report``.
"""
