"""All that asks the operating system about processes.

`processes` is the supervisor's view, through psutil. `this_process` is for code that runs beside the user's
tests. Both work everywhere, and take what `linux` adds where it is there.
"""
