"""The live map in a real browser."""

import threading
import time
import urllib.error
import urllib.request

import pytest
from feeds import MOTION, ROOMS
from support import eventually, free_port

import onehop
from onehop.coordinator.engine.live.inbox import FeedQueue
from onehop.protocols.feed import FeedMessage
from onehop.streaming.destinations import FeedDestination
from onehop.streaming.service import LiveOptions, LiveService
from onehop.streaming.sources import FeedSource

MARKUP = "<img src=x onerror=alert(1)>"
TRACK_COLOUR_AT = """([x, y]) => {
  const canvas = document.querySelectorAll("#map canvas")[1];
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let sum = 0, count = 0;
  for (let i = 0; i < data.length; i += 4) {
    if (data[i] === 0x2f && data[i + 1] === 0x6f && data[i + 3] === 255) {
      [sum, count] = [sum + ((i / 4) % canvas.width), count + 1];
    }
  }
  return count > 20 && sum / count / canvas.width > x && sum / count / canvas.width < y;
}"""


def test_the_map_follows_the_feed_and_text_from_the_feed_stays_text(browser):
    live = onehop.live("binary", ROOMS.assign(room=["porch", "hall", MARKUP]), set=MOTION)
    source, port, trouble = FeedSource(), free_port(), []
    source.queue, source.time = FeedQueue(100), -1.0
    service = LiveService(live, source, FeedDestination(), LiveOptions(web=port))
    (thread := threading.Thread(target=service.run)).start()

    def say(until, *messages):
        source.queue.put(
            [FeedMessage(text.encode(), time.time(), topic) for topic, text in messages], None
        )
        source.time = until

    page = browser.new_page()
    try:
        eventually(lambda: live.on_rows)
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("console", lambda said: said.type != "error" or trouble.append(said.text))
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_text("not heard yet").first.wait_for()
        say(2.0, ("z/door", '{"time": 0, "occupancy": true}'))
        page.get_by_text("porch: 1").wait_for()
        eventually(lambda: page.evaluate(TRACK_COLOUR_AT, [0.0, 0.4]))
        say(
            40.0,
            ("z/hall", '{"time": 3, "occupancy": true}'),
            ("z/door", '{"time": 4, "occupancy": false}'),
            ("z/kitchen", '{"time": 6, "occupancy": true, "battery": 80}'),
            ("z/hall", '{"time": 7, "occupancy": false}'),
            ("z/door/availability", "offline"),
            (f"z/{MARKUP}", '{"occupancy": true}'),
        )
        page.get_by_text(f"{MARKUP}: 1").wait_for()
        eventually(lambda: page.evaluate(TRACK_COLOUR_AT, [0.6, 1.0]))
        assert page.inner_text("h1") == "1 target now" and MARKUP in page.inner_text("#warnings")
        assert page.inner_text("#health").split()[:2] == ["door", "offline"]
        assert "80%" in page.inner_text("#health") and not page.locator("img").count()
        assert not trouble
        renamed = urllib.request.Request(page.url + "state", headers={"Host": "another.example"})
        with pytest.raises(urllib.error.HTTPError, match="403"):
            urllib.request.urlopen(renamed)
    finally:
        live.stop()
        thread.join()
    page.get_by_text("The tracker has stopped").wait_for()
    page.close()
