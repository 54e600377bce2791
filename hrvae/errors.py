"""The error that hrvae raises for anything a user can mend."""


class HrvaeError(Exception):
    """Bad input or a bad request. The message gives the file, the cause and the remedy."""
