"""The engine that runs hosts and the coordinator as Ray actors."""
