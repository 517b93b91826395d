"""The page of `explore`. Python says what to draw, and the scripts here only draw it."""
