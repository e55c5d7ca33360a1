"""What the routing problems share. Nothing here is public.

A task is a customer, or a street that needs service. It starts at one place and ends at another, and
place 0 is the depot. A plan is a sequence with one gene for each task, which also says in which
direction it is served and whether it opens a trip.
"""
