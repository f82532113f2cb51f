"""A whole board and its pack, wired as a board file describes: all but the microcontroller."""

from microbms.models.clock import Clock
from microbms.models.links import LinkParts
from microbms.models.pack import Pack
from microbms.models.sensing import SenseWires, Thermistors
from microbms.models.sockets import Socket, sockets_for
from microbms.models.ssd1306 import Ssd1306
from microbms.models.wires import I2cBus, SerialLine, Wiring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from boards.common.description import Board

# A front end stops bleeding for part of each period, to measure.
_BLEED_DUTY = 0.7


class Hardware(Wiring):
    def __init__(
        self,
        board: "Board",
        cell_count: int,
        chemistry: str,
        capacity_ah: float,
        chip_options: "dict[str, Any] | None" = None,
    ) -> None:
        super().__init__(Clock())
        self.board = board
        self.pack = Pack(self.clock, cell_count, chemistry, capacity_ah)
        self.sense_wires = SenseWires(self.clock, self.pack)
        places = [sensor.place for sensor in board.sensors]
        self.thermistors = Thermistors(self.pack, places, board.thermistor_beta_k)

        # What a charger (positive) or a load (negative) tries to drive.
        self.demand_a = 0.0
        # The voltage that other packs hold the terminals at, if any do.
        self.bus_volts: float | None = None
        self.charge_on = False
        self.discharge_on = False
        self.bleeding: list[int] = []
        self.stuck: set[str] = set()
        self.switch_listeners: list[Callable[[], None]] = []
        self.watchers: list[Callable[[], None]] = []

        self.sockets: list[Socket] = []
        self.sockets = sockets_for(self, cell_count, chip_options or {})
        self.chips = [socket.chip for socket in self.sockets]
        self._outputs = {role: self.wire(pin) for role, pin in board.outputs.items()}
        self._inputs = {role: self.wire(pin) for role, pin in board.inputs.items()}
        self._connect()
        self.links = LinkParts(self, board.links)
        self.set_input("switch", True)
        self.set_input("single_chip", len(self.chips) == 1)
        self.settle()

    def _connect(self) -> None:
        board = self.board
        for fitted in board.chips:
            self.i2c_buses[fitted.i2c] = I2cBus(self.wire(fitted.scl), self.wire(fitted.sda))
        for fitted, chip in zip(board.chips, self.chips):
            self.i2c_buses[fitted.i2c].devices.append(chip)
        self.display = Ssd1306()
        if board.display_i2c is not None:
            self.i2c_buses[board.display_i2c].devices.append(self.display)
        jbd = board.jbd
        self.jbd_line = SerialLine(self.clock, jbd.baud, self.wire(jbd.tx), self.wire(jbd.rx))
        self.serial_lines[jbd.uart] = self.jbd_line
        for index, sensor in enumerate(board.sensors):
            if sensor.adc_pin is not None:
                self.analog[sensor.adc_pin] = self._divider_of(index)
        for wire in self._outputs.values():
            wire.on_mcu_change = self.settle

    def _divider_of(self, index: int) -> "Callable[[], float]":
        return lambda: self.thermistors.divider(index)

    def connect_current(self, demand_a: float) -> None:
        self.demand_a = demand_a
        self.settle()

    def terminal_volts(self) -> float:
        """The voltage outside the switches. To the pre-charge path, a load is a resistor."""
        if self.bus_volts is not None:
            return self.bus_volts
        pack_v = sum(self.pack.cell_volts())
        if self.discharge_on or self.demand_a > 0:
            return pack_v
        if not self._bypass("precharge"):
            return 0.0
        return pack_v + self.pack.current_a * self.board.precharge_ohms

    def set_input(self, role: str, level: bool) -> None:
        if role in self._inputs:
            self._inputs[role].board_drives(int(level))

    def set_power(self, on: bool) -> None:
        for chip in self.chips:
            chip.set_power(on)
        self.links.set_power(on)

    def repair(self) -> None:
        self.sense_wires.repair()
        self.thermistors.repair()
        for bus in self.i2c_buses.values():
            bus.repair()
        if self.links.can_bus:
            self.links.can_bus.repair()
        self.stuck.clear()
        self.settle()

    def output(self, role: str) -> bool:
        """Every output has a pull-down, so a pin that has been let go is low."""
        return role in self._outputs and self._outputs[role].from_mcu == 1

    def settle(self) -> None:
        """Work out switches, currents and signals again, after anything has changed."""
        if not self.sockets:
            return
        chips = self.chips
        dsg = all(chip.dsg for chip in chips)
        switches = self._switches(all(chip.chg for chip in chips), dsg)
        switched = switches != (self.charge_on, self.discharge_on)
        self.charge_on, self.discharge_on = switches
        self._settle_bleeding()
        self._settle_current()
        self.set_input("alert", chips[0].alert)
        self.set_input("upper_alert", len(chips) > 1 and chips[1].alert)
        self.set_input("trip", dsg)
        self.set_input("load", self.demand_a < 0)
        self.set_input("charger", self.demand_a > 0)
        self.pack.set_heater(self.output("heater"))
        self.tell_watchers()
        if switched:
            for listener in self.switch_listeners:
                listener()

    def tell_watchers(self) -> None:
        """Something may have changed."""
        for watcher in self.watchers:
            watcher()

    def _bypass(self, role: str) -> bool:
        return self.output(role) and self._passes("enable")

    def _passes(self, role: str) -> bool:
        return role not in self._outputs or self._outputs[role].from_mcu == 1

    def _switches(self, chg: bool, dsg: bool) -> "tuple[bool, bool]":
        enabled = self._passes("enable")
        if "relay" in self._outputs:
            closed = (enabled and chg and dsg and self.output("relay")) or bool(self.stuck)
            return closed, closed
        return (
            (enabled and chg and self._passes("charge_gate")) or "charge" in self.stuck,
            (enabled and dsg and self._passes("discharge_gate")) or "discharge" in self.stuck,
        )

    def _settle_current(self) -> None:
        # The other switch does not matter: its body diode conducts, or it is on the other port.
        demand_a = self.demand_a
        if self.charge_on if demand_a > 0 else self.discharge_on:
            current_a = demand_a
        elif demand_a > 0 and self._bypass("charge_bypass"):
            current_a = min(demand_a, self.board.charge_bypass_ma / 1000)
        elif demand_a < 0 and self._bypass("precharge"):
            pack_v = sum(self.pack.cell_volts()) or 1e-3
            current_a = -pack_v / (self.board.precharge_ohms - pack_v / demand_a)
        else:
            current_a = 0.0
        if current_a != self.pack.current_a:
            self.pack.update()
            self.pack.current_a = current_a
            self.chips[0].set_shunt_volts(current_a * self.board.shunt_uohm / 1e6)

    def _settle_bleeding(self) -> None:
        bleeding = [
            cell for socket in self.sockets if socket.chip.balancing for cell in socket.bled_cells()
        ]
        if bleeding != self.bleeding:
            self.bleeding = bleeding
            self.pack.bleed_a = [
                _BLEED_DUTY * volts / self.board.bleed_ohms if cell in bleeding else 0.0
                for cell, volts in enumerate(self.pack.cell_volts())
            ]
            self.sense_wires.bleeding_changed()
