"""A delay-tolerant networking daemon. Apps import `dtnd.client`; the rest is private."""
