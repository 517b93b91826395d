"""`explore`: the comparison on a page with sliders."""
