"""The default method and its relatives: plug-and-play iterations, whose thresholds follow the data.

`methods` is the table. Each row has a start (`starts`), stages (`stages`) of a regulariser and a threshold schedule
(`schedule`), and a data consistency step (`consistency`). All work on the normalised problem of `state`.
"""
