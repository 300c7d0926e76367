<?xml version="1.0" encoding="UTF-8"?>

<!-- Two cars over three loops, in the form of SUMO's instantInductionLoop output. -->

<instantE1 xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
    <instantOut id="d1" time="2.80" state="enter" vehID="f.0" speed="16.00" length="5.00" type="car"/>
    <instantOut id="d1" time="3.00" state="stay" vehID="f.0" speed="16.00" length="5.00" type="car"/>
    <instantOut id="d1" time="3.11" state="leave" vehID="f.0" speed="16.00" length="5.00" type="car" occupancy="0.31"/>
    <instantOut id="d2" time="5.93" state="enter" vehID="f.0" speed="16.00" length="5.00" type="car"/>
    <instantOut id="d2" time="6.00" state="stay" vehID="f.0" speed="16.00" length="5.00" type="car"/>
    <instantOut id="d1" time="5.50" state="enter" vehID="f.1" speed="12.50" length="5.00" type="car" gap="2.39"/>
    <instantOut id="d1" time="5.90" state="leave" vehID="f.1" speed="12.50" length="5.00" type="car" occupancy="0.40"/>
    <instantOut id="d2" time="6.24" state="leave" vehID="f.0" speed="16.00" length="5.00" type="car" occupancy="0.31"/>
    <instantOut id="d3" time="9.05" state="enter" vehID="f.0" speed="16.00" length="5.00" type="car"/>
    <instantOut id="d3" time="9.36" state="leave" vehID="f.0" speed="16.00" length="5.00" type="car" occupancy="0.31"/>
    <instantOut id="d2" time="9.50" state="enter" vehID="f.1" speed="12.50" length="5.00" type="car" gap="3.26"/>
    <instantOut id="d2" time="9.90" state="leave" vehID="f.1" speed="12.50" length="5.00" type="car" occupancy="0.40"/>
    <instantOut id="d3" time="13.50" state="enter" vehID="f.1" speed="12.50" length="5.00" type="car" gap="4.14"/>
    <instantOut id="d3" time="13.90" state="leave" vehID="f.1" speed="12.50" length="5.00" type="car" occupancy="0.40"/>
</instantE1>
