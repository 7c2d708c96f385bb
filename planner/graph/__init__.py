"""The task graph, as plain objects that know neither Ray nor Postgres.

Inputs are fed in at the top, a window at a time. Each step is a node that turns the items it
receives into jobs. A job that ends is an item for the nodes that read it. `holds` explains how a
node knows that a group is complete while most of the input is still unread.
"""
