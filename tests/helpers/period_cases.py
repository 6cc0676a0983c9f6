"""A small table case in which something of every kind varies over three periods."""

from pathlib import Path

from helpers.table_files import write_folder

DAY = {
    "buses": "bus,zone\na1,A\na2,A\nb1,B\nb2,B\n",
    "lines": "line,from_bus,to_bus,reactance,capacity,angle_max\n"
    "inner,a1,a2,0.1,200,\ntie,a2,b1,0.1,50,30\nfar,b1,b2,0.1,200,\n",
    "dc_lines": "line,from_bus,to_bus,capacity,loss_rate\ncable,b2,a1,20,0.02\n",
    "generators": "generator,bus,capacity,cost,minimum,ramp_up,initial_output,in_service\n"
    "old,a1,10,1,,,,no\ncoal,a1,300,10,20,40,60,\ngas,b2,300,50,,,,\n",
    "loads": "load,bus,demand\ntown,a2,50\ncity,b2,100\n",
    "renewables": "renewable,bus,capacity\nwind,b1,60\n",
    "storage": "storage,bus,charge_capacity,discharge_capacity,energy_capacity,charge_efficiency,"
    "initial_energy\nlake,a2,10,20,80,90%,30\nbattery,b1,5,5,10,,\n",
    "periods": "period,hours,weight\nnight,8,\nday,12,\npeak,4,6\n",
    "loads-demand": "period,city,town\npeak,151.25,70\nnight,80,30\nday,110,55\n",
    "generators-capacity": "period,gas,old\nnight,100,1\nday,200,2\npeak,inf,3\n",
    "lines-capacity": "period,tie,far\nnight,41.5,190\nday,42.5,180\npeak,43.5,170\n",
    "lines-shift": "period,tie\nnight,0\nday,3\npeak,-3\n",
    "dc_lines-capacity": "period,cable\nnight,11\nday,12\npeak,13\n",
    "dc_lines-cost": "period,cable\nnight,1\nday,2\npeak,3\n",
    "storage-inflow": "period,lake\nnight,1\nday,0\npeak,2\n",
    "scenarios": "period,scenario,probability,wind\nnight,calm,1,5\nday,calm,0.5,10\n"
    "peak,calm,0.25,15\nday,windy,0.5,40\npeak,windy,0.75,60\n",
}


def write_day(folder: Path, **changes: str | None) -> Path:
    """Write the day, with tables replaced, added or (given None) left out."""
    return write_folder(folder, **(DAY | changes))
