"""The words of life tables, as patterns for text in lower case, without accents or punctuation.

They only propose a reading. Whether it can be right is judged from the numbers.
"""

BOTH = "both"
# Measures besides the kinds of `RateTable.from_frame`: the number still alive; "rate" without more, which publishers
# also say of probabilities; a probability of death or of survival; a column that does not say what it holds; and a
# function of the life table that gives no rate.
SURVIVORS, SOME_RATE, PROBABILITY, UNNAMED, OTHER = "survivors", "some rate", "probability", "unnamed", "other"
LAST_YEAR_ROLE = "last year of the period"

_AGE_WORD = (
    r"(ages?|idades?|edad(es)?|etari[ao]s?|age ?(grp|group|band|cat|class)(start)?|x|alter|alters(jahre?|gruppen?)|eta|"
    r"leeftijd|alder|wiek|vek)"
)
_AGE_FILLER = (
    r"(exact|attained|start|starting|of|in|at|x|n|to|years?|yrs|groups?|bands?|interval|class|code|last|birthday|"
    r"completed|anos|em|en|de|exatas?|exactas?|simples?|faixas?|grupos?|quinquenal(es)?|"
    r"genaues|vollendetes|jahren?|am|ten|geburtstag|"
    r"atteint|revolus?|revolues|dans l|groupe d|annees?|ans|classe di|anni)"
)
ROLES = {
    "age": rf"({_AGE_FILLER} )*{_AGE_WORD}( {_AGE_FILLER})*",
    "year": (
        r"((calendar|reference|time) ?)?"
        r"(years?|yr|periods?|time|anos?|anio|anno|periodos?|perioden?|annees?|jahre?|jaar)"
        r"( s| calendario| code)?|ref date|periode de reference|year1|zeit"
    ),
    LAST_YEAR_ROLE: r"year2",
    "sex": r"sex|sexes|sexos?|sexe|sesso|gender|genero|geschlecht|geslacht",
}

_MEN = r"males?|men|homens|homem|hombres?|varones|masculin[oa]?|hommes|maschi|uomini|manner|mannlich\w*|mannen"
_WOMEN = r"females?|women|mulher(es)?|mujer(es)?|fem[ie]nin[oa]?|femmes|femmine|donne|frauen|weiblich\w*|vrouwen"
_BOTH = (
    r"both sexes|ambos (os |los )?sexos|all persons|total population|sexes combined|deux sexes|beide geschlechter|"
    r"unisex"
)
SEX_WORDS = {"male": _MEN, "female": _WOMEN, BOTH: _BOTH}
BOTH_ALONE = (
    rf"(les )?({_BOTH})|both|ambos|total[e]?|all|all sexes|todos|persons|people|btsx|t|b|ensemble|insgesamt|zusammen|"
    rf"(totaal )?({_MEN}) (and|e|y|et|und|en) ({_WOMEN})( zusammen)?"
)

_OF = r"(of |d[eai] )?"
# The first that matches counts. Symbols come before words, since "rate" may be the unit of qx.
MEASURES = [
    (
        OTHER,
        r"se|sd|std|error|erreur|lower|upper|[lu]c[il]|ci|variance|log|ln|standardi[sz]ed|crude|infant|fertility|"
        r"birth rates?|incidence|incidencia|prospettive|cum(ulative)? haz(ards?)?",
    ),
    ("rate", r"(n|1000)?m ?x|deathrate"),
    ("death_probability", r"(n|1000)?q ?x|probdeath"),
    ("survival_probability", r"n?p ?x|probsurv|^expected survival$"),
    (OTHER, r"n?[dte] ?x|n?[as]x|nl ?x|expect\w+|esperan[cz][ae]|speranza|lebenserwartung|lifexp|(tot)?pylived"),
    ("death_probability", rf"prob\w* {_OF}(death|dying|morte|morrer|muerte|morir|deces)|(death|mortality) prob\w*"),
    ("death_probability", r"riesgo de (muerte|morir)|quotients?|sterbe ?wahrscheinlichkeit\w*|sterftekans\w*"),
    ("death_probability", r"dodsrisk\w*|d\wdssann?synlighe\w+"),
    ("survival_probability", rf"prob\w* {_OF}(survi|sobreviv|superviv|sopravviv)\w+|surv(ival)? prob\w*|^surv(ival)?$"),
    ("survival_probability", r"surv(ival)? rates?|ta[xs]as? de (sobreviv|superviv)\w+|uberlebens ?wahrsch\w+"),
    (OTHER, r"[la] ?x|person years"),
    (SURVIVORS, r"s x"),
    ("rate", r"haz|hazards?|central (death|mortality) rates?|force of mortality"),
    (SOME_RATE, r"rates?|ta[xs]as?|taux|tass[oi]|sterbe(raten?|ziffern?)"),
    (PROBABILITY, r"prob|probabilit(y|ies|a|es?)|probabilidad(es?)?"),
    (SURVIVORS, r"\w+viv(ors|i?ent(es|i)|ants)|number surviving|uberlebende"),
    (OTHER, r"deaths|obitos|defunciones|deces|decessi|gestorbene|pop|population|populacao|poblacion|exposures?"),
    (UNNAMED, r"^(obs |fact ?)?(values?|valor|valeur|valore|wert|numeric|valuenumeric)$"),
]
# Counts. A single letter or symbol must be the whole header.
DEATHS = (
    r"\b(n?deaths?|dead|died|dths?|obitos?|mortes|muertes|defunciones|fallecid[oa]s|deces|decessi|morti|gestorbene|"
    r"sterbefalle|todesfalle|overledenen)\b|^n?d ?x?$"
)
PEOPLE = (
    r"\b(pop|popn|populations?|populacao|poblacion|popolazione|bevolkerung|bevolking|einwohner|habitant(e?s)|"
    r"inhabitants|residents?|residentes|people|exposures?|person ?years?|pyrs?|pys?|at risk)\b|^(n|[enp] ?x|persons)$"
)
LETTERS = {"m": "rate", "q": "death_probability", "p": "survival_probability"}
PER = r"per|por|x|por cada|pour|pro|je"
SCALES = {
    1e6: r"1 ?000 ?000|million|milhao|millon",
    1e5: r"100 ?000|100k|hundred thousand|c(em|ien) mil",
    1e4: r"10 ?000",
    1e3: r"1 ?000|thousand|mill?e?|tausend",
    1e2: r"100|cent|ci?ento|zent",
}

# Headers of a column whose labels name measures, of one whose labels never do, and of remarks on single values.
INDICATOR = r"indic\w*|measures?|elements?|variables?|funcion(es)?|functions?|series|statistics?"
PLACE = r"country|cntry|geo\w*|regi\w+|pais|pays|land|state|provinc\w+|county|municip\w+|area|location|iso\w*|registry"
REMARK = r"flags?|status|symbol|(foot)?notes?"

YEARS = r"years?(?: old)?|yrs?|y|anos?|ans?|ann[oi]|jahre?n?|jaar|ar|lat"
AND_OVER = (
    r"\+|plus|(?:and|or|&|ou|e|y|o|et|und|oder|of|en) "
    r"(?:over|older|above|more|mais|mas|plus|piu|oltre|mehr|alter|ouder|\+)"
)
UNDER = r"<|lt|under|less than|menos de|menor(?:es)? (?:de|que)|moins d[e']|unter|meno di"
ALL_AGES = r"total[e]?|all|all ages|todas( (as|las) (idades|edades))?|insgesamt|ensemble|tous ages"

BY_COHORT = (
    r"\bcohort (\d+x\d+|life tables?|mortality|death rates?|[mq]x)\b|\bby (year of birth|birth cohort)|"
    r"\b(kohorten|generationen)sterbetafel|\bmortalite par generation"
)
AGE_REACHED = r"atteint dans l annee"
ONE_YEAR = r"x (and |to |bis |a |et )?x 1"
DAILY = r"daily|per day|por dia|diari[ao]s?"
