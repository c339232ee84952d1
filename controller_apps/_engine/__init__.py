"""Joins the parts into one controller: events and the time go in, commands come out."""
