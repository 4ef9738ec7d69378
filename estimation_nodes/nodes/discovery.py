"""Quick discovery for processes that talk on one computer alone, as the demo's do.

There Fast DDS often finds a new process only when the older one next announces itself, which is every 3 s.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="quick_discovery" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <leaseAnnouncement><sec>0</sec><nanosec>200000000</nanosec></leaseAnnouncement>
    </discovery_config></builtin></rtps>
  </participant>
</profiles>
"""


@contextmanager
def quick_discovery() -> Iterator[None]:
    """For the processes that make their first node meanwhile, this one too. A user's own profile is left in place."""
    if _VARIABLE in os.environ or "FASTDDS_DEFAULT_PROFILES_FILE" in os.environ:
        yield
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "profile.xml").write_text(_PROFILE, "utf-8")
        os.environ[_VARIABLE] = str(Path(folder, "profile.xml"))
        try:
            yield
        finally:
            del os.environ[_VARIABLE]
