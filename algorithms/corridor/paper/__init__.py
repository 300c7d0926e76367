"""The methods of Geyik and Szymanski, as published."""
