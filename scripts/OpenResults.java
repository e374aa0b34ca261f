import ij.ImagePlus;
import ij.io.Opener;
import ij.measure.Calibration;
import java.util.StringJoiner;
import loci.common.DataTools;
import loci.common.DebugTools;
import loci.formats.ImageReader;
import loci.formats.MetadataTools;
import loci.formats.meta.IMetadata;
import ome.units.UNITS;
import ome.units.quantity.Length;
import ome.units.quantity.Time;

/** Prints what Bio-Formats and ImageJ see in each float TIFF, for check_in_fiji.py. */
public class OpenResults {
    public static void main(String[] paths) throws Exception {
        DebugTools.setRootLevel("OFF");
        for (String path : paths) {
            withBioFormats(path);
            withImageJ(path);
        }
    }

    static void withBioFormats(String path) throws Exception {
        try (ImageReader reader = new ImageReader()) {
            IMetadata facts = MetadataTools.createOMEXMLMetadata();
            reader.setMetadataStore(facts);
            reader.setId(path);
            int frames = reader.getSizeT(), channels = reader.getEffectiveSizeC();
            StringJoiner sums = new StringJoiner(" "), names = new StringJoiner("|");
            for (int plane = 0; plane < frames * channels; plane++) {
                byte[] bytes = reader.openBytes(reader.getIndex(0, plane % channels, plane / channels));
                sums.add(sum(DataTools.makeDataArray(bytes, 4, true, reader.isLittleEndian())));
            }
            for (int channel = 0; channel < channels; channel++) {
                String name = facts.getChannelName(0, channel);
                names.add(name == null ? "" : name);
            }
            Time interval = facts.getPixelsTimeIncrement(0);
            print(path, "Bio-Formats", frames, channels, sums,
                micrometres(facts.getPixelsPhysicalSizeY(0)),
                micrometres(facts.getPixelsPhysicalSizeX(0)),
                interval == null ? 0 : interval.value(UNITS.SECOND), names);
        }
    }

    static void withImageJ(String path) {
        ImagePlus image = new Opener().openImage(path);
        if (image == null) {
            return;
        }
        StringJoiner sums = new StringJoiner(" ");
        for (int plane = 1; plane <= image.getStackSize(); plane++) {
            sums.add(sum(image.getStack().getPixels(plane)));
        }
        Calibration scale = image.getCalibration();
        boolean isInMicrometres = scale.getUnit().matches("\u00b5m|um|micron");
        print(path, "ImageJ", image.getNFrames(), image.getNChannels(), sums,
            isInMicrometres ? scale.pixelHeight : 0, isInMicrometres ? scale.pixelWidth : 0,
            scale.frameInterval, "");
    }

    static Object micrometres(Length length) {
        return length == null ? 0 : length.value(UNITS.MICROMETER);
    }

    /** Weighted by place, so that a transposed or shuffled plane gives another sum. */
    static String sum(Object plane) {
        double total = 0;
        int place = 0;
        for (float value : (float[]) plane) {
            total += (double) ++place * (Float.isNaN(value) ? -1 : value);
        }
        return Double.toString(total);
    }

    static void print(Object... columns) {
        StringJoiner line = new StringJoiner("\t");
        for (Object column : columns) {
            line.add(String.valueOf(column));
        }
        System.out.println(line);
    }
}
