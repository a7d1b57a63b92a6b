"""The translation, rotation and vibration of molecules."""
