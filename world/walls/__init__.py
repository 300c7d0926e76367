"""A site's walls, and what they do to sensing, radio and walking.

    settings    the `[walls]` table, and what each material costs the radio
    reading     from the shapes of a drawing to `Walls`; `layers` and `doors` do the two hard parts
    geometry    `Walls`: lines of sight, walls crossed, rooms and free space
    walking     simulated people who walk from place to place, along `routes`
    sensors     each sensor's view; `neighbours` says which sensors lead to which
    radio       what the walls take from each link

Only the driver uses this package. Nodes and hosts get plain numbers from it, and never import
shapely. A run without walls imports `settings` alone: the kinds call `world/site.py`.
"""
