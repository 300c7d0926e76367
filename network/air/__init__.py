"""The shared channel: every node's IEEE 802.15.4 MAC and the medium between them, compiled."""
