from contextlib import contextmanager, suppress

import psutil


@contextmanager
def paused(driver):
    """Tune's driver asks for each report, so its trials wait, however fast the machine."""
    driver.suspend()
    try:
        yield
    finally:
        with suppress(psutil.NoSuchProcess):
            driver.resume()


def kill_with_children(process):
    with suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
