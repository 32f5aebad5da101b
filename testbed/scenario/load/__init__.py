"""Reads the keys of load: sizes and the channel, work and servers, queues, sampling and pushing."""
