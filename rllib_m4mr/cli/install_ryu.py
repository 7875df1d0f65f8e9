"""`m4mr install-ryu`: installing the Ryu framework."""


def install_ryu() -> None:
    """Install Ryu and what it needs into this Python environment."""
    from rllib_m4mr.controller.frameworks import ryu_install

    location = ryu_install.install_ryu()
    print(f"Ryu {ryu_install.RYU_VERSION} is ready: {location}")
