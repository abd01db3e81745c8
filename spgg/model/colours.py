"""The colour of each strategy number, which is the same in figures, animations and TensorBoard."""

# By the colour's name. The orange is lighter and the blue darker than Okabe and Ito's, which print as the same grey.
STRATEGY_COLOURS = {
    "orange": "#F0763B",
    "blue": "#004488",
    "yellow": "#F0E442",
    "green": "#117733",
    "sky blue": "#88CCEE",
    "black": "#000000",
    "pink": "#CC79A7",
    "white": "#FFFFFF",
    "wine": "#882255",
    "teal": "#44AA99",
    "olive": "#999933",
    "light grey": "#BBBBBB",
    "purple": "#AA4499",
    "brown": "#663300",
    "pale pink": "#FFCCCC",
    "dark grey": "#666666",
}
