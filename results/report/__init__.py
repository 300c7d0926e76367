"""report.html: one page that opens without a network.

The page is built from the finished result folder and nothing else. `page` gathers two things:

- text, from `words`, which the template run.html escapes;
- numbers, from `nodes`, `excerpt`, `walls`, `occupancy`, `channel` and `sequence`, which `document`
  packs into the page as one JSON object, `data`.

The scripts draw `data` on canvases. plot.js has the axes, zooming and tooltips; scene.js says what
was where at any time; map.js and the others each draw one section. They are joined into one script,
and so share their top-level names. Users' text reaches the page only as text, never as markup.
"""
