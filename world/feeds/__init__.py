"""Reading a live feed, one message at a time.

`lines` cuts a stream into messages. `records` turns a message, JSON or CSV, into named cells, and
`topics` tells which sensor an MQTT topic is about. `decoder` joins these, and turns the cells into
a reading with `cells`. The names of columns, the words for states and the `readings.format` options
are those of `world/files`. A file is judged whole, though, and a message must stand alone: what is
wrong with one is counted, and the feed goes on.
"""
