"""For the tests of alerts and calls for help: a made-up alert and the OASIS schema."""

from functools import cache

from lxml import etree

from tests.support import shared

_INFO = """<info>
<language>{language}</language><category>Met</category><event>{text}</event>
<urgency>Immediate</urgency><severity>Severe</severity><certainty>Likely</certainty>
<headline>{text}</headline>
<area><areaDesc>The valley</areaDesc><polygon>41,2 41,3 42,3 42,2 41,2</polygon></area>
</info>"""
FLOOD = f"""<?xml version="1.0" encoding="UTF-8"?>
<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
<identifier>F1</identifier><sender>river@example.org</sender><sent>2026-05-20T10:00:00-00:00</sent>
<status>Actual</status><msgType>Alert</msgType><scope>Public</scope>
{_INFO.format(language="en", text="Flood")}
{_INFO.format(language="es-ES", text="Inundación")}
</alert>
"""


@cache
def _schema():
    return etree.XMLSchema(etree.parse(shared("data/cap/CAP-v1.2.xsd")))


def assert_valid(document):
    _schema().assertValid(etree.fromstring(document))
