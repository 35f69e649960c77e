"""Finding neighbours on the local link: mDNS, and beacons for those that come into range unannounced."""
