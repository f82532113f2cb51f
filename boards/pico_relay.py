"""One or two BQ769x0 and one relay, with a weak path each way around its contacts."""

from boards.common.description import Board, Chip, Sensor, Serial, pico_links

BOARD = Board(
    port="rp2",
    front_end="bq769x0",
    chips=(Chip(i2c=0, sda=4, scl=5, boot_pin=7), Chip(i2c=1, sda=2, scl=3, boot_pin=8)),
    shunt_uohm=100,
    sensors=(Sensor("cell", ts=1), Sensor("switch", adc_pin=26), Sensor("balancer", adc_pin=27)),
    thermistor_beta_k=3950,
    jbd=Serial(uart=0, tx=0, rx=1),
    inputs={
        "alert": 6,
        "upper_alert": 22,
        "trip": 13,
        "switch": 14,
        "charger": 18,
        "single_chip": 19,
    },
    outputs={
        "enable": 10,
        "relay": 12,
        "precharge": 9,
        "charge_bypass": 11,
        "secondary_trip": 15,
        "heater": 16,
        "buzzer": 17,
    },
    bleed_ohms=15,
    display_i2c=0,
    links=pico_links(can=False),
)
