"""`m4mr install-ryu`."""


def install_ryu() -> None:
    """Install Ryu and what it needs into this Python environment."""
    from rllib_m4mr.controller import install

    print(f"Ryu {install.RYU_VERSION} is ready: {install.install_ryu()}")
