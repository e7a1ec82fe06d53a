"""The words in the headers of covariates, by what they name. Roles, spare terms and themes are judged by these."""

from cpue_core.support.text import word_set

GEAR = word_set(
    "gear hook hooks hbf hpb hpf float floats floatline basket baskets light lights lightstick lightsticks glowsticks "
    "bait line mainline branch branchline leader trace wire mesh net rig door doors pot trap speed target targeting "
    "tactic metier permit fad school sonar radar sounder gps plotter technology technique method arte aparejo petrecho "
    "anzuelo anzol cebo carnada isca engin appat"
)
VESSEL = word_set("vessel boat ship buque barco navio navire skipper captain observer")
VESSEL_SIZE = word_set("loa grt gt trb tonnage hp kw power eslora potencia crew")
LENGTH = word_set("length len comprimento longueur")
FLEET = (
    VESSEL
    | VESSEL_SIZE
    | word_set("flag fleet country nation bandera pavillon flota frota experience engine horsepower")
)
MOON = word_set("moon lunar luna lune")
TIME_OF_DAY = word_set("night daynight hour")
SEASON = word_set("month quarter season monsoon week julian doy mes mois trimestre saison temporada semester")
TEMPERATURE = word_set("temp temperature temperatura")
OCEAN = TEMPERATURE | word_set(
    "sst sss ssh ssha sla tmp btemp salinity sal salinidad oxygen oxy chl chla chlorophyll clorofila npp productivity "
    "plankton prey mld thermocline isotherm front fronts eddy eke upwelling habitat hab water watermass ocean climate "
    "regime current currents soi nao iod dmi enso oni pdo amo nino nina ice"
)
DEPTH = word_set("depth profundidad profundidade profondeur")
SEA_FLOOR = DEPTH | word_set("bottom bathymetry bathy slope rugosity substrate sediment seabed")
AREA = word_set(
    "area subarea region subregion zone zona division subdivision stratum strata ground grounds cell grid square "
    "rectangle block bank site station locality location local port puerto porto"
)
