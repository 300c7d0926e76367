"""The nodes of each kind of network, the radio between them, and the hosts that run them."""
