"""Three hours of a mixer, in the layouts that historians and loggers give them.

At 11:00 the product has no good reading. Where a layout has qualities, it reads 0 and is bad.
"""

from tests.support.tables import MIXED, MIXER

UNITS = {"feed": "kg/h", "product": "kg/h", "temp": "K"}


def fields(hour, time, name, value):
    converted = (
        None if value is None else round(value + 273.15 if name == "temp" else value * 1e3, 6)
    )
    return {
        "t": time,
        "iso": f"{time:%Y-%m-%d %H:%M:%S}",
        "unix": int(time.timestamp()),
        "n": hour,
        "tag": name,
        "v": "" if value is None else value,
        "z": value or 0,
        "si": converted or "",
        "unit": UNITS[name],
        "word": "Bad" if value is None else "Good",
        "opc": 24 if value is None else 192,
        "ok": int(value is not None),
    }


def wide(head, start, each=",{v}", end=""):
    lines = [head] if head else []
    for hour, (time, values) in enumerate(MIXED):
        cells = [fields(hour, time, *item) for item in values.items()]
        line = start.format(**cells[0]) + "".join(each.format(**cell) for cell in cells)
        lines.append(line.removeprefix(",") * (not start) or line)
        lines[-1] += end.format(**cells[0])
    return "\n".join(lines) + "\n"


def long(head, row, names=MIXER):
    cells = [
        fields(hour, time, name, values[name])
        for name in names
        for hour, (time, values) in enumerate(MIXED)
    ]
    lines = [row.format(i=index, **cell) for index, cell in enumerate(cells, 1)]
    return "\n".join([head, *lines] if head else lines) + "\n"


NAMES = "feed,product,temp"
OTHERS = "".join(f"2026-03-12 00:00:00,XV{n // 200},1.5\n" for n in range(400))

UNIT_LAYOUTS = {
    "bare units in titles": wide("time,feed kg/h,product_kg_h,temp K", "{iso}", ",{si}"),
    "units before names": wide("time,[kg/h] feed,product / kg/h,temp in K", "{iso}", ",{si}"),
    "a word after the unit": wide("time,feed (kg/h) avg,product {kg/h},temp <K>", "{iso}", ",{si}"),
    "units two rows above": wide(
        f"Unit,kg/h,kg/h,K\nText,In,Out,Bath\ntime,{NAMES}", "{iso}", ",{si}"
    ),
    "units in descriptions": wide(
        f"time,{NAMES}\n,In (kg/h),Out (kg/h),Bath (K)", "{iso}", ",{si}"
    ),
    "units below ranges": wide(
        f"time,{NAMES}\nLow,0,0,0\nHigh,9,9,9\nUnit,KG/H,kg/hr,K", "{iso}", ",{si}"
    ),
    "units in a list above": wide(
        f"feed,kg/h\nproduct,kg/h\ntemp,K\n\ntime,{NAMES}", "{iso}", ",{si}"
    ),
    "a unit column each": wide("time,feed,Unit,product,Unit,temp,Unit", "{iso}", ",{si},{unit}"),
    "a plant's unit and shift above": wide(
        f"Unit,Mixer 2\nShift,A\nEvery,1,h\ntime,{NAMES}", "{iso}"
    ),
    "units in cells": wide(f"time,{NAMES}", "{iso}", ",{si} {unit}").replace(", kg/h", ","),
    "units that change by cell": wide(f"time,{NAMES}", "{iso}").replace("42.7", "42700kg/h"),
    "Cyrillic units": wide(f"time,{NAMES}\n,кг/ч,кг/ч,K", "{iso}", ",{si}"),
    "a unit column of any name": long("ts,point,EGU,val", "{iso},{tag},{unit},{si}"),
    "units in tags": long("ts,point,val", "{iso},{tag} [{unit}],{si}"),
}
TIME_LAYOUTS = {
    "a Spanish title": wide(f"Fecha y hora,{NAMES}", "{t:%d/%m/%Y %H:%M}"),
    "a Chinese title": wide(f"采集时间,{NAMES}", "{t:%Y年%m月%d日 %H:%M}"),
    "the year last": wide(f"t_stamp,{NAMES}", "{t:%a %b %d %H:%M:%S} UTC 2026"),
    "a column of offsets": wide(f"Time,UTC offset,{NAMES}", "2026-03-13 1{n}:30,+00:30"),
    "local time beside UTC": wide(f"Local time,UTC time,{NAMES}", "2026-03-13 1{n}:30,{iso}"),
    "the day of the year": wide(f"Year,DOY,Hour,{NAMES}", "{t:%Y,%j,%H}"),
    "beside a furnace's zone": wide(f"time,Zone,{NAMES}", "{iso},B"),
    "French months": wide(f"Horodatage,{NAMES}", "13 mars 2026 {t:%H:%M}"),
    "last, after a counter": wide(f"No,{NAMES},Logged", "{n}", end=",{iso}"),
    "the clock before the date": wide(f"Hora,Fecha,{NAMES}", "{t:%H:%M},{t:%d.%m.%Y}"),
    "a date with midnight and a clock": wide(
        f"Dia,Time,{NAMES}", "{t:%Y-%m-%d} 00:00:00,{t:%H:%M}"
    ),
    "a date and an hour": wide(f"Date,Hour,{NAMES}", "{t:%Y-%m-%d},{t:%H}"),
    "figures for date and clock": wide(f"DATE,TIME,{NAMES}", "{t:%Y%m%d},{t:%H%M%S}"),
    "titled parts": wide(f"Tag,Monat,Jahr,Stunde,{NAMES}", "{t:%d,%m,%Y,%H}"),
    "untitled parts": wide(f"a,b,c,d,e,{NAMES}", "{t:%Y,%m,%d,%H,%M}"),
    "cut to the hour": wide(f"date,{NAMES}", "{t:%Y-%m-%d %H}"),
    "figures cut to the hour": wide(f"time,{NAMES}", "{t:%Y%m%d%H}"),
    "points in the clock": wide(f"aika,{NAMES}", "{t:%d.%m.%Y %H.%M.%S}"),
    "nanoseconds": wide(f"name,time,{NAMES}", "mixer,{unix}000000000"),
    "microseconds without a title": wide(f",{NAMES}", "{unix}000000"),
    "a zone in the cells": wide(f"time,{NAMES}", "2026-03-13 1{n}:00 WET"),
    "a zone in the title": wide(f"Time (UTC+5),{NAMES}", "2026-03-13 {n}:00")
    .replace(" 0:", " 15:")
    .replace(" 1:", " 16:")
    .replace(" 2:", " 17:"),
    "beside the date of the export": wide(f"Exported,Sampled,{NAMES}", "2026-04-01 08:00,{iso}"),
    "beside elapsed seconds": wide(f"Time,Zeitstempel,{NAMES}", "{n},{iso}"),
    "a commented header": wide(f"# stamp,{NAMES}", "{unix}"),
    "one each": wide("Time,feed,Time,product,Time,temp", "", ",{iso},{v}"),
    "one each, numbered": wide("Time,feed,Time.1,product,Time.2,temp", "", ",{unix},{v}"),
    "one each, after its value": wide("feed,,product,,temp,", "", ",{v},{iso}"),
    "one each, by name": wide(
        "feed Time,feed ValueY,product Time,product ValueY,temp Time,temp ValueY", "", ",{iso},{v}"
    ),
    "one each, under the tag": wide(
        "feed,,,product,,,temp,,\n" + ",".join(["Timestamp,Value,Quality"] * 3),
        "",
        ",{iso},{z},{word}",
    ),
}
LONG_LAYOUTS = {
    "German titles": long("Zeit;Messstelle;Messwert;Güte", "{t:%d.%m.%Y %H:%M};{tag};{z};{opc}"),
    "meaningless titles": long("c0,c1,c2,c3,c4", "{i},{tag},{z},{iso},{word}"),
    "no header": long("", "{tag},{iso},{z},{opc}"),
    "paths": long("Path,Stamp,Reading", "[plant]Line 1/Mixer/{tag},{unix}000,{v}"),
    "a name in a remark": wide(f"time,{NAMES},Remark,Weight", "{iso}", end=",feed,5"),
    "the server's time beside the source's": long(
        "NodeId,ServerTimestamp,SourceTimestamp,Value", "ns=2;s={tag},2026-03-13 13:0{i},{iso},{v}"
    ),
    "a title above": long(
        f"Tags:,{NAMES}\nFrom,2026-03-13\n\nWhen,What,How much", "{iso},{tag},{v}"
    ),
    "a description that is a name too": long("time,tag,text,value", "{iso},{tag},{tag},{v}"),
    "a row of units": long("time,tag,value\n-,-,-", "{iso},{tag},{v}"),
    "a date and a clock": long(
        "Date,Time,Millitm,Tagname,Value", "{t:%m/%d/%Y,%H:%M:%S},0,{tag},{v}"
    ),
    "a tag's number as id": long("id,name,time,value", "{unit},{tag},{iso},{v}")
    .replace("kg/h,feed", "1,feed")
    .replace("kg/h", "2")
    .replace("K,", "3,"),
    "unwanted tags first": "Wann,Was,Zahl\n" + OTHERS + long("", "{iso},{tag},{v}"),
    "a column for each type": long("path,t,int_value,float_value", "{tag},{iso},,{v}").replace(
        ",,41.0", ",41,"
    ),
    "one tag after another": "".join(
        long(f"Tag:,{n}\nTime,Value", "{iso},{v}", [n]) for n in MIXER
    ),
    "an unwanted tag between": long("feed", "{iso},{v}", ["feed"])
    + long("level", "{iso},7", ["feed"])
    + long("product", "{iso},{v}", ["product"])
    + long("temp", "{iso},{v}", ["temp"]),
    "two exports with other columns": long("time,tag,value", "{iso},{tag},{v}", ["feed", "product"])
    + long("value,time,tag", "{v},{iso},{tag}", ["temp"]),
}
QUALITY_LAYOUTS = {
    "beside each tag": wide(
        "time,feed,Quality,product,Quality,temp,Quality", "{iso}", ",{z},{opc}"
    ),
    "before each tag": wide("time,Q1,feed,Q2,product,Q3,temp", "{iso}", ",{word},{z}"),
    "untitled": wide("time,feed,,product,,temp,", "{iso}", ",{z},{word}"),
    "by name": wide(
        "time,feed,feed_valid,product,product (valid),temp,temp.valid", "{iso}", ",{z},{ok}"
    ),
    "true and false": long("Name,Timestamp,Value,Good", "{tag},{iso},{z},{ok}")
    .replace(",1\n", ",True\n")
    .replace(",0\n", ",False\n"),
    "hexadecimal": long("tag,time,value,StatusCode", "{tag},{iso},{z},{opc}")
    .replace(",192", ",0x00000000")
    .replace(",24", ",0x80310000"),
    "unknown, but only without a value": long(
        "tag,time,value,status", "{tag},{iso},{v},{opc}"
    ).replace(",192", ",3"),
    "unknown beside a known one": long(
        "tag,time,value,flags,quality", "{tag},{iso},{z},{n},{word}"
    ),
}
LAYOUTS = UNIT_LAYOUTS | TIME_LAYOUTS | LONG_LAYOUTS | QUALITY_LAYOUTS
