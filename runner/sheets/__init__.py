"""Tables as people save them: one reader for books and portfolios."""
