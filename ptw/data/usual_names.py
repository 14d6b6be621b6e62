"""The headers by which a column's role is recognized, spelled as `header_key` spells them."""

ARM_NAMES = frozenset(
    {"arm", "treatment", "group", "trt", "treat", "tx", "rx", "allocation", "assignment"}
    | {"treatmentarm", "treatmentgroup", "studyarm", "trialarm", "studygroup", "intervention"}
)
#: CDISC's columns for the arm, best first: the arm as randomized comes before the arm as treated.
CDISC_ARM_NAMES = ("trtp", "trt01p", "arm", "trta", "trt01a")
#: CDISC's columns that say which endpoint a row belongs to.
CDISC_ENDPOINT_NAMES = frozenset({"paramcd", "param"})
#: None of these suggests harm, so a yes under one of them is a success.
OUTCOME_NAMES = frozenset(
    {"outcome", "response", "result", "success", "y", "responder", "primaryoutcome"}
    | {"improved", "cured", "survived", "recovered"}
)
ID_NAMES = frozenset(
    {"id", "patient", "subject", "participant", "patientid", "subjectid", "participantid"}
    | {"patientno", "patientnumber", "usubjid", "subjid", "recordid"}
)
COUNT_NAMES = frozenset({"freq", "frequency", "count", "counts", "n", "patients", "cases"})
#: If the design needs these times, a column with the flag's own name serves without the flag.
TIME_ROLES = ("enrolled", "responded")
#: These headers are usual values too, so they cannot tell the header from a patient's row.
NAMES_THAT_ARE_VALUES = frozenset(
    {"treatment", "treat", "trt", "tx", "rx", "intervention", "success", "y", "response"}
    | {"responder", "improved", "cured", "survived", "recovered"}
)

#: One of these words in a header suggests that a yes is bad for the patient.
HARM_WORDS = frozenset(
    {"death", "deaths", "dead", "died", "mortality", "event", "events", "failure", "failed"}
    | {"fail", "relapse", "recurrence", "progression", "toxicity", "adverse", "ae", "status"}
    | {"complication", "infection", "censored", "dthfl"}
)
#: One of these words in a header suggests that a yes is good for the patient.
BENEFIT_WORDS = frozenset(
    {"success", "successful", "improved", "improvement", "cured", "cure", "survived", "alive"}
    | {"survivor", "recovered", "recovery", "responder", "remission", "healed"}
)
