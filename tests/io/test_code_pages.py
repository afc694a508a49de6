"""Text in a legacy code page is read rightly or refused, and never garbled."""

import pytest

from qcalsim import InputError
from qcalsim.io.text import decode

WESTERN = (
    "Zürich|Größe|Düsseldorf–Köln|Besançon|Orléans|créée|L’Haÿ-les-Roses|«Été»|d’Évry|Œuvre|cœur|"
    "São João|Camões|Conceição|A Coruña|España|¿Qué?|Forlì|Cantù|Niccolò|Tromsø|Ærø|Å|Växjö|"
    "Hämeenlinna|Jyväskylä|Töölö|Þórshöfn|Ísafjörður|Mýrdal|Jõhvi|20 °C ± 0,5 °C|µs|m²|5 €|£5|"
    "„Süd“|“A” — à|1º|MÜNCHEN|© 2024|½ km|3 × 4|10 ‰|Paral·lel|jusqu’à|Šiauliai|Nîmes"
)
OTHERS = {
    "cp932": "大阪 京都 名古屋 札幌 仙台 神戸 福岡 広島 津 堺 奈良 つくば ノード",
    "euc_jp": "大阪 京都 名古屋 つくば",
    "gbk": "上海 合肥 济南 武汉",
    "big5": "台北 新竹 高雄",
    "cp949": "서울 부산 대전",
    "cp1251": "Тверь Уфа Київ",
    "koi8_r": "Тверь Уфа",
    "cp1253": "Αθήνα Πάτρα",
    "cp1255": "חיפה עכו",
    "cp1256": "دبي القاهرة",
    "cp874": "กรุงเทพ",
    "cp1250": "Łódź Gdańsk Poznań Wrocław Świdnica Plzeň České Město Győr",
    "cp1254": "İzmir Eskişehir Diyarbakır Aydın",
    "cp850": "Zürich Köln Orléans Jyväskylä",
    "mac_roman": "Zürich Orléans Jyväskylä",
}


def table(names, encoding):
    return "".join(f"{line}\n" for line in ["site,km", *(f"{n},3" for n in names)]).encode(encoding)


@pytest.mark.parametrize("name", WESTERN.split("|"))
def test_western_text_is_read(name):
    assert decode(table([name], "cp1252"), "t.csv") == f"site,km\n{name},3\n"


@pytest.mark.parametrize(
    ("encoding", "name"), [(key, name) for key, names in OTHERS.items() for name in names.split()]
)
def test_one_name_in_another_code_page_is_enough_to_refuse(encoding, name):
    with pytest.raises(InputError, match=r"t\.csv, line 2: .*save the file as UTF-8"):
        decode(table([name], encoding), "t.csv")


@pytest.mark.parametrize(
    ("encoding", "guess"),
    [
        ("cp932", "Shift-JIS ('大阪')"),
        ("gbk", "GBK ('上海')"),
        ("cp949", "EUC-KR ('서울')"),
        ("cp1251", "Windows-1251 ('Тверь')"),
        ("cp1250", "Windows-1250 ('Łódź')"),
    ],
)
def test_the_refusal_names_the_code_page(encoding, guess):
    with pytest.raises(InputError) as caught:
        decode(table(OTHERS[encoding].split(), encoding), "t.csv")
    assert guess in caught.value.cause


def test_a_code_page_that_the_file_marks_is_read():
    xml = '<?xml version="1.0" encoding="Shift_JIS"?><node id="大阪"/>'
    assert decode(xml.encode("shift_jis"), "t.xml") == xml
    assert decode("大阪,3".encode("iso2022_jp"), "t.csv") == "大阪,3"
