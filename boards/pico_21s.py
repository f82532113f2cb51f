"""One or two BQ769x0, the smallest that take the cells, with 200 A MOSFETs on one port."""

from boards.common.description import Board, Chip, Sensor, Serial, pico_links

BOARD = Board(
    port="rp2",
    front_end="bq769x0",
    chips=(Chip(i2c=0, sda=4, scl=5, boot_pin=7), Chip(i2c=1, sda=2, scl=3, boot_pin=8)),
    shunt_uohm=100,
    sensors=(Sensor("cell", ts=1), Sensor("cell", adc_pin=26), Sensor("switch", adc_pin=27)),
    thermistor_beta_k=3950,
    jbd=Serial(uart=0, tx=0, rx=1),
    inputs={"alert": 6, "upper_alert": 22, "trip": 13, "switch": 14},
    outputs={"enable": 10, "charge_gate": 11, "discharge_gate": 12, "secondary_trip": 15},
    bleed_ohms=20,
    links=pico_links(),
)
