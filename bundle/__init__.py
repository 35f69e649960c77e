"""The data: the BPv7 codec, DataObjects, interests and the store."""
