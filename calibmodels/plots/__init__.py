"""Figures. Each function takes arrays or frames, and matplotlib is imported only when one is drawn."""
