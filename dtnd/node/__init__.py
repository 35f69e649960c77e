"""The running node: wires the store, the exchange and the links together."""
