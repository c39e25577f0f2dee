<?xml version="1.0" encoding="utf-8"?>
<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
  <type>A44</type>
  <TimeSeries>
    <in_Domain.mRID codingScheme="A01">10Y1001C--000182</in_Domain.mRID>
    <currency_Unit.name>UAH</currency_Unit.name>
    <price_Measure_Unit.name>MWH</price_Measure_Unit.name>
    <curveType>A03</curveType>
    <Period>
      <timeInterval><start>2025-06-17T21:00Z</start><end>2025-06-18T21:00Z</end></timeInterval>
      <resolution>PT60M</resolution>
      <Point><position>1</position><price.amount>4800</price.amount></Point>
      <Point><position>2</position><price.amount>4300</price.amount></Point>
      <Point><position>3</position><price.amount>3900</price.amount></Point>
      <Point><position>4</position><price.amount>3750.5</price.amount></Point>
      <Point><position>5</position><price.amount>3800</price.amount></Point>
      <Point><position>6</position><price.amount>4100</price.amount></Point>
      <Point><position>7</position><price.amount>4900</price.amount></Point>
      <Point><position>8</position><price.amount>5600</price.amount></Point>
      <Point><position>9</position><price.amount>5200</price.amount></Point>
      <Point><position>10</position><price.amount>3100</price.amount></Point>
      <Point><position>11</position><price.amount>1200</price.amount></Point>
      <Point><position>12</position><price.amount>450.25</price.amount></Point>
      <Point><position>13</position><price.amount>120</price.amount></Point>
      <Point><position>14</position><price.amount>95</price.amount></Point>
      <Point><position>15</position><price.amount>310</price.amount></Point>
      <Point><position>16</position><price.amount>980</price.amount></Point>
      <Point><position>17</position><price.amount>2700</price.amount></Point>
      <Point><position>18</position><price.amount>5400</price.amount></Point>
      <Point><position>19</position><price.amount>7300</price.amount></Point>
      <Point><position>20</position><price.amount>8650.75</price.amount></Point>
      <Point><position>21</position><price.amount>9000</price.amount></Point>
      <Point><position>22</position><price.amount>8800</price.amount></Point>
      <Point><position>23</position><price.amount>7100</price.amount></Point>
      <Point><position>24</position><price.amount>5500</price.amount></Point>
    </Period>
  </TimeSeries>
</Publication_MarketDocument>
