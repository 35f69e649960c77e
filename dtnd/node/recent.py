"""The latest small objects, kept in memory because neighbours and apps are about to ask for them."""

from dtnd.node.admissions import Admission

MAX_BYTES = 8 * 2**20
_OVERHEAD = 4096


class Recent:
    def __init__(self) -> None:
        self.admissions: dict[bytes, Admission] = {}
        self._bytes = 0

    def keep(self, admission: Admission) -> None:
        if isinstance(admission.body.payload, bytes):
            self.admissions[admission.copy.id] = admission
            self._bytes += admission.copy.size + _OVERHEAD
            if self._bytes > MAX_BYTES:
                for object_id in list(self.admissions)[: len(self.admissions) // 4 + 1]:
                    self.forget(object_id)

    def forget(self, object_id: bytes) -> None:
        if admission := self.admissions.pop(object_id, None):
            self._bytes -= admission.copy.size + _OVERHEAD
