"""From a table to a signal against time: roles of columns, dates and the time base."""
