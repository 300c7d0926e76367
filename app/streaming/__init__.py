"""Tracking a feed as it comes.

    source ─▶ queue ─▶ decoder ─▶ clock ─▶ nodes ─▶ ids ─▶ destination, folder, map, metrics

`session.LiveTracker` is what a user holds. Below it, `intake` decodes and counts the messages, and
`tracker.FeedTracker` gives the readings to the nodes, and replaces those as it learns. `service`
joins a `LiveTracker` to its source and its destination, and runs until it is stopped.
"""
