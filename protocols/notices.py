"""Remarks made while a run goes on, such as why it is slow just now.

They are warnings of the standard logger `onehop`. The commands print them, and a program can
silence or redirect them. The Ray engine brings those of its actors back to the driver.
"""

import logging

LOGGER = logging.getLogger("onehop")


def notice(text: str) -> None:
    LOGGER.warning("%s", text)
