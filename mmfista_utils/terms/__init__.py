"""The terms of F = f + g. Start with protocols.py to write your own."""
