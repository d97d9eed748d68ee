"""The Plucked string page: a keyboard of plucked strings, and the loop that sounds each key."""
