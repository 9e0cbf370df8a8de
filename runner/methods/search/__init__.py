"""Methods that search a list of numbers. They see a problem only through its `Objective`."""
