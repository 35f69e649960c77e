"""Bluetooth Low Energy: finding neighbours, and a byte stream to each, through BlueZ."""
