"""Two stacked BQ76940 for 18 to 30 cells, with MOSFETs on one port.

The upper chip's bus, ALERT and boot wire are isolated. Its CHG and DSG are ANDed with the lower
chip's.
"""

from boards.common.description import Board, Chip, Sensor, Serial, pico_links

BOARD = Board(
    port="rp2",
    front_end="bq769x0",
    chips=(
        Chip(i2c=0, sda=4, scl=5, boot_pin=7, groups=3),
        Chip(i2c=1, sda=2, scl=3, boot_pin=8, groups=3),
    ),
    shunt_uohm=200,
    sensors=(
        Sensor("cell", ts=1),
        Sensor("cell", ts=2),
        Sensor("cell", ts=1, chip=1),
        Sensor("cell", ts=2, chip=1),
        Sensor("switch", ts=3),
    ),
    thermistor_beta_k=3950,
    jbd=Serial(uart=0, tx=0, rx=1),
    inputs={"alert": 6, "upper_alert": 22, "trip": 13, "switch": 14},
    outputs={"enable": 10, "charge_gate": 11, "discharge_gate": 12, "secondary_trip": 15},
    bleed_ohms=47,
    links=pico_links(),
)
