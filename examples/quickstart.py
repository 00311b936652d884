"""Fit, test and draw a length-based calibration, on simulated cod catches."""

import calibmodels as cm

tows = cm.datasets.simulated_cod()
constant = cm.betabinomial("bigelow | albatross ~ 1", tows, groups="station").fit()
by_length = cm.betabinomial("bigelow | albatross ~ seg(length, 20) + season", tows, groups="station").fit()

print(by_length.summary())
print(cm.aictab({"constant": constant, "by length": by_length}).round(2), end="\n\n")
print(by_length.get_prediction({"length": [20, 40, 60], "season": "fall"}).summary_frame().round(3))

by_length.plot().savefig("quickstart.png", dpi=120)
print("\nThe figure is in quickstart.png.")
