"""Tables, JSON and the report, shared by the terminal and the page."""
