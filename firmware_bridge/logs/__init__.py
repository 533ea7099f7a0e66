"""The formats of log files that hold CAN frames.

Each reader gives batches of data frames with the name of their bus, in bounded memory. A time is as the
file counts it. The start dates of ASC, BLF and TRC have no time zone, and so are never added.
All that is good comes before the InputError that tells of a cut.
"""
